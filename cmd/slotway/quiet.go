package main

import redislog "github.com/redis/go-redis/v9/logging"

// go-redis writes to standard error, outside the log's format, when a probe of a
// lost node is closed midway. Its logger is process-wide, so it is set only here.
func init() { redislog.Disable() }
