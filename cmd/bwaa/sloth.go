package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
)

func (a *app) sloth() *cobra.Command {
	var order sloth.Order
	cmd := &cobra.Command{
		Use:   "sloth DURATION",
		Short: "Slow the nodes down, with a delay before each of their actions",
		Long: "This limits the harm that a runaway change can do. The bot finds the delay in BWAA_SLOTH_FILE.\n" +
			"From the clerk the order reaches all bots, or those that --head or --not-head select. " +
			"From a dispatcher it\n" +
			"reaches that dispatcher's class. It stands until the next order. DURATION is from 1ms to 1m.",
		Example: "  bwaa sloth 5s\n  bwaa sloth 1m --head 3f2a91c\n  bwaa sloth 1ms",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringSliceVar(&order.Heads, "head", nil, "only bots on this `commit`; may be repeated")
	cmd.Flags().StringSliceVar(&order.NotHeads, "not-head", nil, "all bots but those on this `commit`; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if order.Delay, err = config.ParseDuration(args[0]); err == nil {
			err = order.Validate()
		}
		if err != nil {
			return usageError{err}
		}
		given, err := send(cmd, a, control.Sloth, order)
		if err != nil {
			return err
		}
		scope := "all bots"
		if len(given.Heads) > 0 {
			scope = "the bots on " + shortList(given.Heads)
		} else if len(given.NotHeads) > 0 {
			scope = "all bots but those on " + shortList(given.NotHeads)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Ordered a sloth of %v for %s.\n", given.Delay, scope)
		return err
	}
	return cmd
}

func shortList(heads []string) string {
	short := make([]string, len(heads))
	for i, head := range heads {
		short[i] = netcache.Head(head).Short()
	}
	return strings.Join(short, ", ")
}

// send has this host's node carry out a command.
func send[Req, Rep any](
	cmd *cobra.Command, a *app, command control.Command[Req, Rep], request Req,
) (reply Rep, err error) {
	cfg, err := a.load()
	if err != nil {
		return reply, err
	}
	return command.Send(cmd.Context(), cfg, request)
}

// tell is send for a command whose whole answer is a line.
func tell[Req any](
	cmd *cobra.Command, a *app, command control.Command[Req, control.None], request Req, line string,
) error {
	if _, err := send(cmd, a, command, request); err != nil {
		return err
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
	return err
}
