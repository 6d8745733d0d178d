package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/base/logfile"
	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/trial"
)

func (a *app) logs() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logs [PR]",
		Short:   "Print the bot's output, or that of a pull request's last trial on this host",
		Example: "  bwaa logs --follow\n  bwaa logs 7",
		Args:    cobra.MaximumNArgs(1),
	}
	follow := cmd.Flags().BoolP("follow", "f", false, "keep printing as more is written")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		pr := -1
		if len(args) > 0 {
			if pr, err = parsePR(args[0]); err != nil {
				return err
			}
		}
		cfg, err := a.load()
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		if progress.Terminal(out) {
			out = harmless{out}
		}
		err = logfile.Print(cmd.Context(), out, trial.LogPath(string(cfg.DataDir), pr), *follow)
		if errors.Is(err, fs.ErrNotExist) {
			return noLog(cmd.Context(), cfg, pr)
		}
		return err
	}
	return cmd
}

// harmless keeps a pull request's output from driving the terminal.
type harmless struct{ io.Writer }

func (h harmless) Write(p []byte) (int, error) {
	_, err := io.WriteString(h.Writer, clip.Clean(string(p)))
	return len(p), err
}

// noLog says where a log is, if the network knows.
func noLog(ctx context.Context, cfg *config.Config, pr int) error {
	if pr < 0 {
		return fmt.Errorf("the bot has printed nothing in %s yet", cfg.DataDir)
	}
	page, _ := api.Get[api.Netcache](ctx, control.LocalAddr(cfg), "/netcache") // the node may be stopped
	for _, t := range slices.Backward(page.Trials) {
		if t.PR == pr && slices.ContainsFunc(page.Bots, func(b api.Bot) bool { return b.Addr == t.Tester }) {
			return fmt.Errorf("%s was tried on %s; run bwaa logs %d there", t.Ref().Name(), t.Tester, pr)
		}
	}
	return fmt.Errorf("this host has no output of a trial of PR %d", pr)
}
