package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
)

// rejoinPatience is how long a reload waits for the node to have its role again.
const rejoinPatience = 10 * time.Second

func (a *app) reload() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply the config file again, and keep the bot's address open",
		Long: "The node reads the files that it was started with, as it does on SIGHUP. A changed command or\n" +
			"environment restarts the bot. If the file is bad, or the bot fails with it, nothing changes.",
		Example: "  bwaa reload",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := a.load()
		if err != nil {
			return err
		}
		done, err := control.Reload.Send(cmd.Context(), cfg, control.None{})
		if errors.Is(err, control.ErrNoNode) {
			return fmt.Errorf("%w; if you have changed listen or data_dir, the node needs a restart", err)
		} else if err != nil {
			return err
		}
		if done.Rejoins {
			control.AwaitRole(cmd.Context(), cfg, rejoinPatience)
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), done)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), describeReload(done))
		return err
	}
	return cmd
}

func describeReload(done control.Reloaded) (text string) {
	if len(done.Applied) > 0 {
		text = "Applied " + strings.Join(done.Applied, ", ") + ".\n"
	}
	if done.Restarted {
		text += "The bot runs with the new settings.\n"
	}
	if len(done.NeedRestart) > 0 {
		text += "Not applied until the node is restarted: " + strings.Join(done.NeedRestart, ", ") + ".\n"
	}
	return cmp.Or(text, "Nothing has changed.\n")
}

func (a *app) restart() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "restart",
		Short:   "Restart this host's bot on its live release",
		Long:    "With bot.serve no request fails. The node itself keeps running.",
		Example: "  bwaa restart",
		Args:    cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := send(cmd, a, control.Restart, control.None{})
		if err != nil {
			return err
		}
		return reportMove(cmd, *asJSON, result, result.State.Good())
	}
	return cmd
}
