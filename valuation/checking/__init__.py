"""What is looked at before anything is valued, and `gmwb check`, which stops there."""
