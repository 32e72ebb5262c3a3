"""Tests a plug-in against what netsim takes for granted."""
