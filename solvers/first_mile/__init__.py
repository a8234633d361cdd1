"""The first-mile ride-sharing problem of Ye 2023: one model, its MIP, and two adaptive searches."""
