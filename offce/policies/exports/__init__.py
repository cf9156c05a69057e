"""A policy for use without offce: ONNX, plain Python, SQL and a spreadsheet. docs/formats.md describes each."""
