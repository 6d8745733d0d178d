package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
)

// The linker sets these in a packaged build.
var release, commit string

// pseudoVersion finds the commit in the version that go install gives an untagged one.
var pseudoVersion = lazy.Regexp(`\d{14}-([0-9a-f]{12})`)

type buildInfo struct {
	Version  string `json:"version"`
	Commit   string `json:"commit"`
	Go       string `json:"go"`
	Protocol string `json:"protocol"`
}

func thisBuild() buildInfo {
	b := buildInfo{Version: release, Commit: commit, Go: runtime.Version(), Protocol: peer.Protocol}
	if info, ok := debug.ReadBuildInfo(); ok {
		if b.Version == "" {
			b.Version = info.Main.Version
		}
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" && b.Commit == "" {
				b.Commit = s.Value
			}
		}
		if pseudo := pseudoVersion().FindStringSubmatch(b.Version); pseudo != nil && b.Commit == "" {
			b.Commit = pseudo[1]
		}
	}
	return b
}

func (b buildInfo) String() string {
	return fmt.Sprintf("bwaa %s (commit %s, %s, peer protocol %s)",
		b.Version, cmp.Or(b.Commit, "not recorded"), b.Go, b.Protocol)
}

func version() *cobra.Command {
	cmd := &cobra.Command{
		Use: "version", Short: "Print the version and the commit", Example: "  bwaa version --json", Args: cobra.NoArgs,
	}
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		b := thisBuild()
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), b)
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), b)
		return err
	}
	return cmd
}
