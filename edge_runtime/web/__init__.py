"""The wearer's page and the routes for watch faces and followers."""
