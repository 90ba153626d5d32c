"""CSV as people save it: any common encoding, delimiter, decimal mark and date spelling."""
