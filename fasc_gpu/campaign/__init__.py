"""From clusters to named particle types. Start at `steps.analyze`, which makes a `campaign.Campaign`."""
