"""From files to one regular, validated table."""
