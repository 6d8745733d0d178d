package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cli/setup"
)

func (a *app) join() *cobra.Command {
	var host setup.Host
	cmd := &cobra.Command{
		Use:   "join INVITE",
		Short: "Set up the next host, in a clone of your bot",
		Long: "Writes this host's config from the line that bwaa invite prints.\n" +
			"With - the invite is read from stdin, and stays out of your shell's history.",
		Example: "  bwaa join bwaa1_eJx...\n  bwaa join --listen 192.0.2.2:3000 - <invite.txt",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&host.Listen, "listen", "",
		"the `IP:PORT` to listen on (default: the address from which this host reaches the clerk)")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		word := []byte(args[0])
		if args[0] == "-" {
			if word, err = io.ReadAll(io.LimitReader(cmd.InOrStdin(), 2*setup.MaxInvite)); err != nil {
				return err
			}
		}
		if host.Invite, err = setup.ParseInvite(string(word)); err != nil {
			return usageError{err}
		}
		if host.Clone, _, err = cloneHere(cmd.Context()); err != nil {
			return err
		}
		if host.Listen == "" {
			if host.Listen, err = setup.AddressTowards(cmd.Context(), host.Clerk.Addr); err != nil {
				return fmt.Errorf("%w; choose an address with --listen", err)
			}
		}
		return a.setUp(cmd, host)
	}
	return cmd
}
