package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/netcache"
)

func (a *app) upgrade() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upgrade REV",
		Short: "Move this host's bot to a commit",
		Long: "Builds REV, restarts the bot on it and checks it, rolling back if it fails. " +
			"It overrides the upgrade policy and\n" +
			"any earlier failure. The host then stays there until the base branch has a new commit.",
		Example: "  bwaa upgrade main\n  bwaa upgrade v1.4.2",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := send(cmd, a, control.Upgrade, args[0])
		if err != nil {
			return err
		}
		return reportMove(cmd, *asJSON, result, result.State.Good())
	}
	return cmd
}

func (a *app) rollback() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Move this host's bot, or every host's, back to its last release",
		Long: "That release is still built, so this needs no network. " +
			"The host then stays there until the base branch\n" +
			"has a new commit. It exits with 1 unless the bot comes back with every service operational.",
		Example: "  bwaa rollback\n  bwaa rollback --all",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	all := cmd.Flags().Bool("all", false, "take the hosts back from the base branch's latest commit (on the clerk)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *all {
			return a.rollbackAll(cmd, *asJSON)
		}
		result, err := send(cmd, a, control.Rollback, control.None{})
		if err != nil {
			return err
		}
		return reportMove(cmd, *asJSON, result, result.State == netcache.Passed)
	}
	return cmd
}

func (a *app) rollbackAll(cmd *cobra.Command, asJSON bool) error {
	retreat, err := send(cmd, a, control.RollbackAll, control.None{})
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(cmd.OutOrStdout(), retreat)
	}
	text := fmt.Sprintf("%s is withdrawn, and no further host is upgraded to it.\n", retreat.From.Short())
	if len(retreat.Going) > 0 {
		text += fmt.Sprintf("These hosts go back in waves, as bwaa status shows: %s\n", commas(retreat.Going))
	}
	if len(retreat.Staying) > 0 {
		text += fmt.Sprintf("These stay on it: %s\nSuch a host has no earlier release that it trusts, has "+
			"upgrade.when: never, or runs an older bwaa. Move it with bwaa upgrade REV.\n", commas(retreat.Staying))
	}
	_, err = io.WriteString(cmd.OutOrStdout(), text)
	return err
}

func reportMove(cmd *cobra.Command, asJSON bool, result netcache.Result, success bool) error {
	what := "the bot stays where it was"
	switch result.State {
	case netcache.Passed:
		what = "the bot is on " + result.To.Short()
	case netcache.Degraded:
		what = "the bot is on " + result.To.Short() + ", but not all of it works"
	}
	return report(cmd, asJSON, (&netcache.Trial{Result: result}).Public().Result, result, what, success)
}

func commas(hosts []netcache.Addr) string {
	names := make([]string, len(hosts))
	for i, host := range hosts {
		names[i] = string(host)
	}
	return strings.Join(names, ", ")
}
