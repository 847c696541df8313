"""The imaging process: from lines to maps, a volume and a picture."""
