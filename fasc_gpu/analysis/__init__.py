"""Looking at a result: measures, figures and the report."""
