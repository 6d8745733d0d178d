package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/daemon"
)

func (a *app) run() *cobra.Command {
	return &cobra.Command{
		Use:     "run",
		Short:   "Run this host's node, and its bot, in the foreground",
		Example: "  bwaa run --config /etc/bwaa/config.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangUp := make(chan os.Signal, 1)
			signal.Notify(hangUp, syscall.SIGHUP)
			cfg, err := a.load()
			if err != nil {
				return err
			}
			daemon.TuneProcess()
			return daemon.Run(cmd.Context(), cfg, cmd.OutOrStdout(), hangUp)
		},
	}
}
