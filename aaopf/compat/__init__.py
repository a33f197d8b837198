"""All that older releases need: it turns what they stored into what this release works with."""
