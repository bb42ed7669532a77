"""Where records come from: the catalogue, downloads and folders."""
