"""From the leachate to a well: its limits, screening levels, and remedies side by side."""
