"""The spine: loops over integer expressions around kernel calls on strided views."""
