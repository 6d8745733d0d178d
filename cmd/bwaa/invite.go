package main

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/cli/setup"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
)

func (a *app) invite() *cobra.Command {
	return &cobra.Command{
		Use:   "invite",
		Short: "Print the line with which the next host joins",
		Long: "The line holds the clerk's address and key, the bot's commands and checks, " +
			"and the network's secret. Keep it private.",
		Example: "  bwaa invite\n  bwaa invite | ssh host2 'cd bot && bwaa join -'",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.load()
			if err != nil {
				return err
			}
			if err := cfg.ForInvite(); err != nil {
				return err
			}
			clerk, err := control.Clerk.Send(cmd.Context(), cfg, control.None{})
			if err != nil {
				return err
			}
			addr, err := netip.ParseAddrPort(string(clerk.Addr))
			if err != nil {
				return errors.New("this node has not joined a network yet; bwaa status says why")
			}
			if progress.Terminal(cmd.OutOrStdout()) {
				cmd.PrintErrln("On the next host, in a clone, run bwaa join with this. It holds the network's secret.")
			}
			if addr.Addr().IsLoopback() && progress.Terminal(cmd.ErrOrStderr()) {
				cmd.PrintErrf(
					"The clerk is at %s, which only this host can reach. Set its listen to another address first.\n",
					addr)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), setup.NewInvite(cfg, clerk))
			return err
		},
	}
}
