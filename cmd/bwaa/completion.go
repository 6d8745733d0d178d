package main

import (
	"strconv"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/api"
	"github.com/bwaa-net/bwaa/internal/base/clip"
	"github.com/bwaa-net/bwaa/internal/botworld"
	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/internal/host/git"
)

// complete teaches the shell what each command's arguments can be.
func (a *app) complete(root *cobra.Command) {
	pulls := a.fromNode(func(page api.Netcache) (list []cobra.Completion) {
		for _, p := range page.Pulls {
			list = append(list, cobra.CompletionWithDesc(strconv.Itoa(p.PR), clip.Line(p.Title, 60)))
		}
		return list
	})
	bots := a.fromNode(func(page api.Netcache) (list []cobra.Completion) {
		for _, b := range page.Bots {
			list = append(list, cobra.CompletionWithDesc(string(b.Addr), title(b.Role, b.Rank)))
		}
		return list
	})
	heads := a.fromNode(func(page api.Netcache) []cobra.Completion {
		list := []cobra.Completion{page.Class.Head.Short()}
		for _, b := range page.Bots {
			list = append(list, b.Head.Short())
		}
		return list
	})
	fixed := func(words ...string) cobra.CompletionFunc {
		return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
	}
	args := map[string]cobra.CompletionFunc{
		"retry": pulls, "logs": pulls, "evict": bots, "try": a.branches, "upgrade": a.branches,
		"sloth": fixed("1ms", "300ms", "5s", "1m"), "backup": nil, "restore": nil,
	}
	flags := map[string]cobra.CompletionFunc{
		"head": heads, "not-head": heads, "onto": a.branches, "story": fixed(botworld.Stories()...),
		"role": fixed("clerk", "dispatcher", "tester"),
	}
	for _, cmd := range root.Commands() {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
		if complete, ok := args[cmd.Name()]; ok {
			cmd.ValidArgsFunction = complete // nil is the shell's own, for files
		}
		for name, complete := range flags {
			_ = cmd.RegisterFlagCompletionFunc(name, complete) // most commands have no such flag
		}
	}
}

// fromNode completes from what the running node knows, and offers nothing if there is none.
func (a *app) fromNode(pick func(api.Netcache) []cobra.Completion) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, _ string) (list []cobra.Completion, _ cobra.ShellCompDirective) {
		if cfg, err := a.load(); err == nil {
			if page, err := api.Get[api.Netcache](cmd.Context(), control.LocalAddr(cfg), "/netcache"); err == nil {
				list = pick(page)
			}
		}
		return list, cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) branches(cmd *cobra.Command, _ []string, _ string) (list []cobra.Completion, _ cobra.ShellCompDirective) {
	if cfg, err := a.load(); err == nil {
		if clone, err := git.OpenClone(cmd.Context(), string(cfg.Bot.Repo)); err == nil {
			list = clone.Names(cmd.Context())
		}
	}
	return list, cobra.ShellCompDirectiveNoFileComp
}
