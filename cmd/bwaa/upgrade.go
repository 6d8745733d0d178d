package main

import (
	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/control"
	"github.com/bwaa-net/bwaa/netcache"
)

func (a *app) upgrade() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "upgrade REV",
		Short: "Move this host's bot to a commit",
		Long: "Builds REV, restarts the bot on it and checks it, rolling back if it fails. It overrides the upgrade policy and\n" +
			"any earlier failure. The waves then leave this host alone until there is a new tip.",
		Example: "  bwaa upgrade main\n  bwaa upgrade v1.4.2",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		result, err := send(cmd, a, control.Upgrade, args[0])
		if err != nil {
			return err
		}
		return reportMove(cmd, *asJSON, result)
	}
	return cmd
}

func (a *app) rollback() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rollback",
		Short:   "Move this host's bot back to its last release",
		Long:    "That release is still built, so this needs no network. The waves then leave this host alone until there is a new tip.",
		Example: "  bwaa rollback",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := send(cmd, a, control.Rollback, control.None{})
		if err != nil {
			return err
		}
		return reportMove(cmd, *asJSON, result)
	}
	return cmd
}

func reportMove(cmd *cobra.Command, asJSON bool, result netcache.Result) error {
	what := "the bot stays where it was"
	if result.State.Good() {
		what = "the bot is on " + result.To.Short()
	}
	return report(cmd, asJSON, (&netcache.Trial{Result: result}).Public().Result, result, what, result.State.Good())
}
