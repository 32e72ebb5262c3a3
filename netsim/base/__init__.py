"""What every layer needs: errors, checks, limits and the base class of plug-ins."""
