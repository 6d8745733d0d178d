package control

import "github.com/bwaa-net/bwaa/netcache"

// Activate moves a singleton to a host.
const Activate Command[netcache.Addr, None] = "activate"
