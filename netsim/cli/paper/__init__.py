"""The paper's figures and claims, from the settings in `scenarios`."""
