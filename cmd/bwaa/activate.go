package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

func (a *app) activate() *cobra.Command {
	return &cobra.Command{
		Use:   "activate ADDR",
		Short: "Move a bot that must run once to another host (on the clerk)",
		Long: "The bot stops where it runs now, and then starts on that host. Its data does not move with it.\n" +
			"It stays there until that host is gone, or you move it again.",
		Example: "  bwaa activate 192.0.2.7:3000",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			addr := netcache.Addr(config.HostPort(args[0]))
			if !addr.Valid() {
				return usagef("%.60q is not a bot's IP:PORT; bwaa status lists them", args[0])
			}
			cfg, err := a.load()
			if err != nil {
				return err
			}
			if _, err := control.Activate.Send(cmd.Context(), cfg, addr); err != nil {
				return err
			}
			if !awaitActive(cmd.Context(), cfg, addr) {
				return fmt.Errorf("%s is to run the bot, but it is not up there yet; bwaa status says why", addr)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "The bot now runs on %s.\n", addr)
			return nil
		},
	}
}

// awaitActive reports whether the bot is up on a host within the time that a stop and a start may take.
func awaitActive(ctx context.Context, cfg *config.Config, addr netcache.Addr) bool {
	ctx, cancel := context.WithTimeout(ctx, cfg.Trial.Soak+cfg.Bot.StopTimeout+cfg.Trial.StartTimeout)
	defer cancel()
	up := func(b api.Bot) bool { return b.Addr == addr && b.Singleton == api.Active && b.Healthy }
	for retry.Sleep(ctx, 50*time.Millisecond) {
		page, err := api.Get[api.Netinit](ctx, control.LocalAddr(cfg), "/netinit")
		if err == nil && slices.ContainsFunc(page.Snapshot.Bots, up) {
			return true
		}
	}
	return false
}
