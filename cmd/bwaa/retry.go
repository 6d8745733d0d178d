package main

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/cluster/control"
	"github.com/bwaa-net/bwaa/netcache"
)

func (a *app) retry() *cobra.Command {
	return &cobra.Command{
		Use:     "retry PR",
		Short:   "Try a pull request again (on the clerk)",
		Long:    "Queues another trial of the pull request's present commit. With 0 it tries the base branch's latest.",
		Example: "  bwaa retry 7",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			pr, err := parsePR(args[0])
			if err != nil {
				return err
			}
			return tell(cmd, a, control.Retry, pr, "Asked for another trial of "+netcache.PullRef{PR: pr}.Name()+".")
		},
	}
}

func parsePR(text string) (int, error) {
	pr, err := strconv.Atoi(strings.TrimPrefix(text, "#"))
	if err != nil || pr < 0 {
		return 0, usagef("%.40q is not a pull request's number", text)
	}
	return pr, nil
}
