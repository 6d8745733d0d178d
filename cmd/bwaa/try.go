package main

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/daemon"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// pullRef finds the number in a name like refs/pull/7/head.
var pullRef = regexp.MustCompile(`(?:^|/)(?:pull|pr)/(\d{1,9})(?:/head)?$`)

func (a *app) try() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "try REV",
		Short: "Run one trial on this host alone",
		Long: "Merges REV into the clone's HEAD in a temporary folder, builds it, " +
			"starts the bot and grades its services.\n" +
			"It compares the bot with one built from HEAD, and sends both the checks and trial.requests.\n" +
			"It needs no network and no GitHub settings, and exits with 0 only if the trial passed with no finding.",
		Example: "  bwaa try my-branch\n  bwaa try --onto origin/main --json HEAD",
		Args:    cobra.ExactArgs(1),
	}
	onto := cmd.Flags().String("onto", "HEAD", "the `revision` to merge into")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		cfg, err := a.load()
		if err != nil {
			return err
		}
		if err := cfg.ForBot(); err != nil {
			return err
		}
		steps := progress.Start(cmd.ErrOrStderr(), "trying "+args[0])
		defer steps.Close()
		opts, err := daemon.HostOptions(ctx, cfg, steps)
		if err != nil {
			return err
		}
		opts.Sloth = sloth.NewDelay(max(cfg.Sloth, cfg.Trial.Sloth))
		var ref netcache.PullRef
		base, ontoErr := opts.Clone.Resolve(ctx, *onto)
		ref.Head, err = opts.Clone.Resolve(ctx, args[0])
		if err := cmp.Or(ontoErr, err); err != nil {
			return usagef("%w in %s", err, cfg.Bot.Repo)
		}
		if match := pullRef.FindStringSubmatch(args[0]); match != nil {
			ref.PR, _ = strconv.Atoi(match[1])
		}
		record, err := trial.Once(ctx, opts, base, ref)
		if steps.Doing(""); err != nil {
			return err
		}
		return report(cmd, *asJSON, record.Public(), record.Result,
			fmt.Sprintf("%s onto %s", ref.Head.Short(), base.Short()), record.State == netcache.Passed)
	}
	return cmd
}
