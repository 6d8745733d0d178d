package config

import (
	"fmt"

	"github.com/bwaa-net/bwaa/netcache"
)

// Shortfall names the first service that is graded below what the policy asks.
func (policy Upgrade) Shortfall(grades map[string]netcache.Grade) string {
	for _, rule := range []struct {
		want  netcache.Grade
		names []string
	}{{netcache.Operational, policy.Operational}, {netcache.Core, policy.Core}} {
		for _, name := range rule.names {
			if grade, graded := grades[name]; !graded {
				return fmt.Sprintf("upgrade.%s lists %s, which the trial did not grade", rule.want, name)
			} else if !grade.AtLeast(rule.want) {
				return fmt.Sprintf("upgrade.%s lists %s, which is graded %s", rule.want, name, grade)
			}
		}
	}
	return ""
}
