"""The stage-wise path: an interior-point method whose Newton step is a sweep over the nodes."""
