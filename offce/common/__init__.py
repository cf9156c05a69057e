"""What every layer uses: errors, types, array helpers, matching of names, and safe writing of files."""
