"""The metal round a pocket: the outline of body and lid, their holes, and their mass."""
