package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/botworld"
)

func (a *app) botworld() *cobra.Command {
	var demo botworld.Demo
	cmd := &cobra.Command{
		Use:   "botworld",
		Short: "Run a demo network on this machine, touching nothing outside it",
		Long: "Starts real nodes against a mock GitHub, opens pull requests and tells what happens to them. " +
			"It needs no token\n" +
			"and no config. With --config it runs your own bot, and takes your clone's branches as the pull requests.",
		Example: "  bwaa botworld\n  bwaa botworld --once --story rollout\n" +
			"  bwaa botworld --config config.yaml --botworld ports.yaml --role tester",
		Args: cobra.NoArgs,
	}
	flags := cmd.Flags()
	flags.BoolVar(&demo.Once, "once", false, "exit when the story is over, with 0 only if it ended as it should")
	flags.IntVar(&demo.Bots, "bots", 5, "how many nodes to run, the clerk included")
	flags.StringVar(&demo.Story, "story", "trials",
		"what happens to the sample bot: "+strings.Join(botworld.Stories(), ", "))
	flags.StringVar(&demo.Role, "role", "",
		"the role that your bot plays: clerk, dispatcher or tester (default tester)")
	flags.StringVar(&demo.Overlay, "botworld", "",
		"a `file` of config keys for the nodes, with {{port}} and {{bot}} filled in for each")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if flags.Changed("config") {
			if demo.Config, err = a.load(); err != nil {
				return err
			}
		}
		if demo.Binary, err = os.Executable(); err != nil {
			return err
		}
		if err := demo.Validate(); err != nil {
			return usageError{err}
		}
		return demo.Run(cmd.Context(), cmd.OutOrStdout())
	}
	return cmd
}
