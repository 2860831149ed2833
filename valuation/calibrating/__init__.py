"""From a quotes file to a market file, and the page that shows the fit."""
