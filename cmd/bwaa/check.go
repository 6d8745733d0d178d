package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/cli/doctor"
)

func (a *app) check() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Test this host's set-up, and say how to fix what is wrong",
		Long: "Tests the config, git, the bot's programs, the token and its permissions, the clerk, " +
			"the advertised address and the sandbox.\n" +
			"It names what a trial's copies of the bot would share with the live one. It changes nothing.",
		Example: "  bwaa check",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := a.load()
		if err != nil {
			return err
		}
		out := progress.Start(cmd.OutOrStdout(), "checking")
		defer out.Close()
		findings := []doctor.Finding{}
		doctor.Examine(cmd.Context(), cfg, func(f doctor.Finding) {
			if findings = append(findings, f); *asJSON {
				return
			}
			fmt.Fprintf(out, "%s  %-11s  %s\n", progress.Paint(out, fmt.Sprintf("%-4s", f.State)), f.Check, f.Detail)
			if f.Fix != "" {
				fmt.Fprintf(out, "%19sfix: %s\n", "", f.Fix)
			}
		})
		if *asJSON {
			err = printJSON(out, findings)
		}
		switch failed := slices.IndexFunc(findings, func(f doctor.Finding) bool { return f.State == doctor.Fail }); {
		case failed < 0:
			return err
		case findings[failed].Check == "config":
			return usageError{errQuiet}
		}
		return errQuiet
	}
	return cmd
}
