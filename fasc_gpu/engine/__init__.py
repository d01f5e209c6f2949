"""The host-side controller. It holds centres and one pool of outliers, and never anything for each row."""
