"""The stages that train detectors and discover units."""
