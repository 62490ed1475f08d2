"""A model as an ONNX graph: a file for other programs, and a faster decision for `live`."""
