# The image's settings. They are a file, not variables, so that every other
# source overrides them, a file mounted in this one's place included.
listen: ":6379"
admin: ":9379"
