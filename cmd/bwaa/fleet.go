package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/feature/fleet"
	"github.com/bwaa-net/bwaa/internal/feature/irclog"
)

func (a *app) fleet() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "fleet",
		Short:   "See the IRC logging fleet, and search its logs",
		Example: "  bwaa fleet status\n  bwaa fleet search deploy --channel '#ops' --since 24h",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(a.fleetStatus(), a.fleetSearch(), &cobra.Command{
		Use:     "rejoin CHANNEL",
		Short:   "Go back to a channel from which the fleet was kicked (on the clerk)",
		Example: "  bwaa fleet rejoin '#ops'",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return tell(cmd, a, fleet.Rejoin, args[0], "The fleet will join it again.")
		},
	})
	return cmd
}

func (a *app) fleetStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show who logs which channels, and why any is not logged",
		Example: "  bwaa fleet status --json",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := a.load()
		if err != nil {
			return err
		}
		addr := control.LocalAddr(cfg)
		status, err := api.Get[api.Fleet](cmd.Context(), addr, "/fleet")
		if err != nil {
			return control.Explain(err, addr)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), status)
		}
		return printFleet(cmd.OutOrStdout(), status)
	}
	return cmd
}

func printFleet(out io.Writer, status api.Fleet) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(status.Networks) == 0 {
		fmt.Fprintln(w, "There is no fleet. Set fleet.networks in the clerk's config.")
	}
	for _, n := range status.Networks {
		fmt.Fprintf(w, "%s: %d of %d channels are logged\n", n.Name, n.Logged, n.Channels)
		if len(n.Connections) > 0 {
			fmt.Fprintln(w, "  NODE\tNICK\tSTATE\tCHANNELS\tLAG")
		}
		for _, c := range n.Connections {
			fmt.Fprintf(w, "  %s\t%s\t%s\t%d\t%v\n", c.Node, cmp.Or(clip.Line(c.Nick, 40), "-"),
				clip.Line(string(c.State), 20), len(c.Channels), c.Lag)
		}
		for _, m := range n.Missing {
			fmt.Fprintf(w, "  %s is not logged: %s\n", m.Channel, clip.Line(m.Reason, 200))
		}
	}
	for _, addr := range status.Spooling {
		fmt.Fprintf(w, "%s cannot reach PostgreSQL, so its lines wait on its disk.\n", addr)
	}
	return w.Flush()
}

func (a *app) fleetSearch() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "search [TEXT]",
		Short: "Find the latest lines that have a text, on all the hosts or in PostgreSQL",
		Long: "TEXT is taken as it is, in any letter case. A time is how long ago, such as 24h, " +
			"or in UTC 2026-01-31 or\n" +
			"2026-01-31T18:00:00Z. The exit status is 1 if some host could not be searched.",
		Example: "  bwaa fleet search deploy --channel '#ops' --nick ann --since 24h\n" +
			"  bwaa fleet search --events DISCONNECTED",
	}
	var q irclog.Query
	flags, asJSON := cmd.Flags(), jsonFlag(cmd)
	flags.StringVar(&q.Network, "network", "", "only on the IRC network of this `name`")
	flags.StringVar(&q.Channel, "channel", "", "only in this `channel`")
	flags.StringVar(&q.Nick, "nick", "", "only from this `nick`")
	flags.Func("since", "only from this `time` on", timeFlag(&q.Since))
	flags.Func("until", "only before this `time`", timeFlag(&q.Until))
	flags.BoolVar(&q.Events, "events", false, "search the fleet's own events, such as joins and disconnects")
	flags.IntVar(&q.Limit, "limit", 100, "the most `lines` to show")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		q.Text = strings.Join(args, " ")
		if err := q.Validate(); err != nil {
			return usageError{err}
		}
		cfg, err := a.load()
		if err != nil {
			return err
		}
		found, err := fleet.Search.Send(cmd.Context(), cfg, q)
		switch {
		case err != nil:
		case *asJSON:
			err = printJSON(cmd.OutOrStdout(), found)
		default:
			printLines(cmd.OutOrStdout(), found.Lines)
		}
		if err == nil && len(found.Unsearched) > 0 {
			err = fmt.Errorf("there may be more: %s", strings.Join(found.Unsearched, "; "))
		}
		return err
	}
	return cmd
}

func timeFlag(at *time.Time) func(string) error {
	return func(text string) (err error) {
		if ago, err := config.ParseDuration(text); err == nil {
			*at = time.Now().Add(-ago)
			return nil
		}
		for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly} {
			if *at, err = time.Parse(layout, text); err == nil {
				return nil
			}
		}
		return errors.New("a time is like 24h, 2026-01-31 or 2026-01-31T18:00:00Z")
	}
}

func printLines(w io.Writer, lines []irclog.Entry) {
	for _, e := range lines {
		what := fmt.Sprintf("<%s> %s", e.Nick, e.Text)
		if e.Type == irclog.Event {
			what = e.Nick + " " + e.Text
		} else if e.Type != "PRIVMSG" {
			what = fmt.Sprintf("%s %s %s", e.Nick, e.Type, e.Text)
		}
		fmt.Fprintln(w, e.At.UTC().Format(time.RFC3339), clip.Line(e.Network+" "+e.Channel+" "+what, 2000))
	}
}
