"""All that the saved formats of earlier releases need. The rest of the package knows only today's."""
