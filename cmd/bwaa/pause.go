package main

import (
	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/control"
)

func (a *app) pause() *cobra.Command {
	return &cobra.Command{
		Use:     "pause",
		Short:   "Start no new trials or waves, on any host (on the clerk)",
		Example: "  bwaa pause",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return tell(cmd, a, control.Pause, true, "Paused. What has started will finish; bwaa resume goes on.")
		},
	}
}

func (a *app) resume() *cobra.Command {
	return &cobra.Command{
		Use:     "resume",
		Short:   "Go on after a pause, or after a failure has halted the waves (on the clerk)",
		Example: "  bwaa resume",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return tell(cmd, a, control.Pause, false, "Trials and waves go on.")
		},
	}
}
