"""The models that are trained ahead of time: boxes, designs, labels and model files."""
