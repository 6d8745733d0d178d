package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/base/progress"
	"github.com/bwaa-net/bwaa/internal/daemon"
	"github.com/bwaa-net/bwaa/internal/host/git"
	"github.com/bwaa-net/bwaa/netcache"
	"github.com/bwaa-net/bwaa/sloth"
	"github.com/bwaa-net/bwaa/trial"
)

// pullRef finds the number in a name like refs/pull/7/head.
var pullRef = lazy.Regexp(`(?:^|/)(?:pull|pr)/(\d{1,9})(?:/head)?$`)

// numberOf returns the number of a pull request that is given as 7, #7 or its URL, or else 0.
func numberOf(text string) int {
	m := regexp.MustCompile(`^(?:#|https?://.*/pulls?/)?(\d{1,9})(?:/[a-z]*)?$`).FindStringSubmatch(text)
	if m == nil {
		return 0
	}
	number, _ := strconv.Atoi(m[1])
	return number
}

// refOf returns the commit that the operator has named.
func refOf(ctx context.Context, clone *git.Clone, rev string) (ref netcache.PullRef, err error) {
	if ref.Head, err = clone.Resolve(ctx, rev); err != nil {
		if number := numberOf(rev); number != 0 {
			return ref, usagef("%w in %s; for that pull request, use bwaa try --pr %d", err, clone.Dir, number)
		}
		return ref, usagef("%w in %s", err, clone.Dir)
	}
	if match := pullRef().FindStringSubmatch(rev); match != nil {
		ref.PR, _ = strconv.Atoi(match[1])
	}
	return ref, nil
}

func (a *app) try() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "try {REV | --pr N}",
		Short: "Run one trial on this host alone",
		Long: "Merges REV into the clone's HEAD in a temporary folder, builds it, " +
			"starts the bot and grades its services.\n" +
			"It compares the bot with one built from HEAD, and sends both the checks and trial.requests.\n" +
			"With --pr it fetches that pull request from origin. " +
			"Otherwise it needs no network and no GitHub settings.\n" +
			"It exits with 0 only if the trial passed with no finding.",
		Example: "  bwaa try my-branch\n  bwaa try --pr 7\n  bwaa try --onto origin/main --json HEAD",
	}
	pull := cmd.Flags().String("pr", "", "try the pull request with this `number`")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch byNumber := cmd.Flags().Changed("pr"); {
		case byNumber && len(args) > 0, !byNumber && len(args) != 1:
			return errors.New("name either one revision, or a pull request with --pr")
		case byNumber && numberOf(*pull) == 0:
			return fmt.Errorf("%.40q is not a pull request's number", *pull)
		}
		return nil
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
		steps := progress.Start(cmd.ErrOrStderr(), "trying "+append(args, "pull request "+*pull)[0])
		defer steps.Close()
		opts, err := daemon.HostOptions(ctx, cfg, steps)
		if err != nil {
			return err
		}
		opts.Sloth = sloth.NewDelay(max(cfg.Sloth, cfg.Trial.Sloth))
		base, err := opts.Clone.Resolve(ctx, *onto)
		if err != nil {
			return usagef("%w in %s", err, cfg.Bot.Repo)
		}
		ref := netcache.PullRef{PR: numberOf(*pull)} // the trial fetches its commit
		if len(args) > 0 {
			if ref, err = refOf(ctx, opts.Clone, args[0]); err != nil {
				return err
			}
		}
		record, err := trial.Once(ctx, opts, base, ref)
		if steps.Doing(""); err != nil {
			return err
		}
		return report(cmd, *asJSON, record.Public(), record.Result,
			fmt.Sprintf("%s onto %s", record.PRHead.Short(), base.Short()), record.State == netcache.Passed)
	}
	return cmd
}
