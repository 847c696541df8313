"""Phase shift and omega-k migration of one probe's scans, through flat layers."""
