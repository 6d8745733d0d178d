package main

import (
	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

func (a *app) evict() *cobra.Command {
	return &cobra.Command{
		Use:   "evict ADDR",
		Short: "Remove a node from the network, and bar its key (on the clerk)",
		Long: "The address can join again only with a new key and the network's secret. " +
			"If the host is not to be trusted,\n" +
			"change network.secret on the clerk and its deputies too.",
		Example: "  bwaa evict 192.0.2.7:3000",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			addr := netcache.Addr(config.HostPort(args[0]))
			if !addr.Valid() {
				return usagef("%.60q is not a bot's IP:PORT; bwaa status lists them", args[0])
			}
			return tell(cmd, a, control.Evict, addr, "Evicted "+string(addr)+", and barred its key.")
		},
	}
}
