package infotext

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSum(t *testing.T) {
	for _, c := range []struct{ first, second, want string }{
		{"used_memory:1048576\r\nused_memory_human:1.00M", "used_memory:524288\r\nused_memory_human:512.00K", "used_memory:1572864\r\nused_memory_human:1.50M"},
		{"maxmemory:100\r\nmaxmemory_human:100B", "maxmemory:0\r\nmaxmemory_human:0B", "maxmemory:0\r\nmaxmemory_human:0B"},
		{"maxmemory_policy:noeviction", "maxmemory_policy:allkeys-lru", "maxmemory_policy:allkeys-lru"},
		{"used_memory_peak_perc:50.00%", "used_memory_peak_perc:100.00%", "used_memory_peak_perc:75.00%"},
		{"used_cpu_sys:0.250000", "used_cpu_sys:1.000001", "used_cpu_sys:1.250001"},
		{"aof_enabled:1\r\nrdb_last_save_time:9", "aof_enabled:1\r\nrdb_last_save_time:7", "aof_enabled:1\r\nrdb_last_save_time:7"},
		{"rdb_last_bgsave_time_sec:-1", "rdb_last_bgsave_time_sec:-1", "rdb_last_bgsave_time_sec:-1"},
		{"aof_last_write_status:ok", "aof_last_write_status:err", "aof_last_write_status:err"},
		{"mem_allocator:jemalloc-5.3.0", "mem_allocator:libc", "mem_allocator:jemalloc-5.3.0"},
		{"db0:keys=5,expires=1,avg_ttl=100", "db0:keys=5,expires=3,avg_ttl=500", "db0:keys=10,expires=4,avg_ttl=400"},
		{"cmdstat_get:calls=1,usec=10,usec_per_call=10.00", "cmdstat_get:calls=3,usec=4,usec_per_call=1.33", "cmdstat_get:calls=4,usec=14,usec_per_call=3.50"},
		{"latency_percentiles_usec_get:p50=1.003,p99.9=9.000", "latency_percentiles_usec_get:p50=2.000,p99.9=3.000", "latency_percentiles_usec_get:p50=2.000,p99.9=9.000"},
		{"number_of_cached_scripts:2\r\nnumber_of_libraries:1", "number_of_cached_scripts:3\r\nnumber_of_libraries:1", "number_of_cached_scripts:3\r\nnumber_of_libraries:1"},
		{"errorstat_MOVED:count=1", "errorstat_ERR:count=2", "errorstat_ERR:count=2"},
	} {
		report := func(fields string) string { return "# Section\r\n" + fields + "\r\n" }
		assert.Equal(t, report(c.want), Sum([]Report{Parse(report(c.first)), Parse(report(c.second))}).String())
	}
}
