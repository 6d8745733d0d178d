package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/netcache"
)

// shownVerdicts is how many finished trials the table has.
const shownVerdicts = 10

type status struct {
	Netinit  api.Netinit  `json:"netinit"`
	Netcache api.Netcache `json:"netcache"`
}

func (a *app) status() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what each host runs, the latest trials, and this node's warnings",
		Long: "Lists the hosts by class: those that run the same commit. The verdicts of the home class count.\n" +
			"SLOTH is the delay before each of a node's actions. Each warning points to its section in the manual.",
		Example: "  bwaa status\n  bwaa status --json | jq .netcache.trials",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := a.load()
		if err != nil {
			return err
		}
		var s status
		addr := control.LocalAddr(cfg)
		if s.Netinit, err = api.Get[api.Netinit](cmd.Context(), addr, "/netinit"); err == nil {
			s.Netcache, err = api.Get[api.Netcache](cmd.Context(), addr, "/netcache")
		}
		switch {
		case err != nil:
			return control.Explain(err, addr)
		case *asJSON:
			return printJSON(cmd.OutOrStdout(), s)
		}
		return s.print(cmd.OutOrStdout())
	}
	return cmd
}

func (s status) print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i := range cells {
			cells[i] = clip.Line(cells[i], 200)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	self, rollout := s.Netinit, s.Netcache.Rollout
	row(fmt.Sprintf("This node, %s, is %s on %s.", self.Addr, title(self.Role, self.Rank), self.Head.Short()))
	if rollout.Tip != "" {
		row(fmt.Sprintf("The tip of %s is %s.", rollout.Branch, rollout.Tip.Short()))
	}
	if rollout.Paused {
		row("Trials and upgrades are paused. To go on, run bwaa resume on the clerk.")
	}
	row()
	row("CLASS", "BOT", "ROLE", "USER", "HEALTH", "SLOTH", "NOTE")
	for _, class := range self.Snapshot.Classes {
		name := class.Head.Short() + s.about(class)
		for _, addr := range class.Bots {
			b := self.Snapshot.Bots[slices.IndexFunc(self.Snapshot.Bots, func(b api.Bot) bool {
				return b.Addr == addr
			})]
			row(name, string(b.Addr), title(b.Role, b.Rank), b.User, healthOf(b), b.Sloth.String(), s.note(b))
			name = ""
		}
	}
	for i, t := range s.recentTrials() {
		if i == 0 {
			row()
			row("TRIAL", "COMMIT", "ON", "STATE", "TESTER", "REASON")
		}
		why := explain(t)
		row(t.Ref().Name(), t.PRHead.Short(), t.From.Short(), string(t.Shown()), string(t.Tester), why[0])
		for _, line := range why[1:] {
			row("", "", "", "", "", line)
		}
	}
	if door := self.Door; door != nil {
		row()
		row(fmt.Sprintf("The front door at %s has %d connections; %d requests wait, and %d were refused.",
			door.Listen, door.Connections, door.Waiting, door.Refused))
		row("RELEASE", "REQUESTS", "ERRORS", "MEDIAN", "P99", "NOW")
		for _, r := range door.Releases {
			row(r.Head.Short(), fmt.Sprint(r.Requests), fmt.Sprint(r.Errors),
				r.Median.String(), r.P99.String(), doing(r))
		}
	}
	for i, warning := range self.Warnings {
		if i == 0 {
			row()
		}
		fmt.Fprintln(table, "Warning:", clip.Line(warning.Text, 1000))
		fmt.Fprintln(table, "  See", clip.Line(health.Help(warning.Code), 1000))
	}
	return table.Flush()
}

// explain returns a trial's findings and the rest of its reason, in at least one line.
func explain(t netcache.Trial) (lines []string) {
	for _, f := range t.Findings {
		lines = append(lines, describe(f))
	}
	if reason := reasonBesideFindings(t.Result); reason != "" || len(lines) == 0 {
		lines = append(lines, reason)
	}
	if t.AcceptedBy != "" {
		lines = append(lines, "accepted by "+t.AcceptedBy)
	}
	return lines
}

func healthOf(b api.Bot) string {
	switch {
	case b.Healthy:
		return cmp.Or(b.Singleton, "up")
	case b.Singleton != "":
		return b.Singleton + ", down"
	}
	return "down"
}

func doing(r api.Traffic) string {
	switch {
	case r.Serving:
		return "serving"
	case r.Open > 0:
		return fmt.Sprint("draining ", r.Open)
	}
	return ""
}

func title(role netcache.Role, rank *int) string {
	return (&netcache.Bot{Role: role, Rank: *cmp.Or(rank, new(int))}).Title()
}

func (s status) about(class api.Class) string {
	if class.Head == s.Netcache.Rollout.Home {
		return " (home)"
	}
	for _, t := range s.Netcache.Trials {
		if t.To == class.Head && t.PR != 0 {
			return " (" + t.Ref().Name() + ")"
		}
	}
	return ""
}

// note says what a bot is doing, or why it is staying behind.
func (s status) note(b api.Bot) string {
	if b.Job != "" {
		return "busy: " + string(b.Job)
	}
	for _, d := range s.Netcache.Decisions {
		if d.Addr == b.Addr && d.Merged && !d.Willing && d.Head == s.Netcache.Rollout.Target && b.Head != d.Head {
			return "sits out " + d.Head.Short() + ": " + d.Reason
		}
	}
	if b.Watching {
		return "under watch"
	}
	return ""
}

func (s status) recentTrials() (list []netcache.Trial) {
	verdicts := 0
	for _, t := range slices.Backward(s.Netcache.Trials) {
		over := t.State.Done() || t.Unrun // which the page shows as skipped
		if over {
			verdicts++
		}
		if !over || verdicts <= shownVerdicts {
			list = append(list, t)
		}
	}
	slices.Reverse(list)
	return list
}
