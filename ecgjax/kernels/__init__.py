"""The pass that finds layers in a traced function, and the fast forms that it puts them in."""
