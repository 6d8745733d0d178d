package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
)

func (a *app) pause() *cobra.Command {
	return &cobra.Command{
		Use:     "pause",
		Short:   "Start no new trials or upgrades, on any host (on the clerk)",
		Example: "  bwaa pause",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := send(cmd, a, control.Pause, true); err != nil {
				return err
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(),
				"Paused. What has started will finish. To go on, run bwaa resume.")
			return err
		},
	}
}

func (a *app) resume() *cobra.Command {
	return &cobra.Command{
		Use:   "resume",
		Short: "Go on after a pause or a halt, or else accept the tip's findings (on the clerk)",
		Long: "Ends a pause, and lets upgrades go on after a failure has halted them.\n" +
			"If there is neither to end, it accepts the findings on the base branch's latest commit, which is then " +
			"rolled out.\n" +
			"Read them first in bwaa status. A crash or a failed build cannot be accepted.",
		Example: "  bwaa resume",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			standstill, err := send(cmd, a, control.Pause, false)
			if err != nil {
				return err
			}
			line := "Trials and upgrades go on."
			if standstill.Reason != "" {
				line = "Trials go on, but upgrades do not: " + clip.Line(standstill.Reason, 1000) + "."
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), line)
			return err
		},
	}
}
