"""The models of one layer: presets, fitting, predicting and the model file."""
