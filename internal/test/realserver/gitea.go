package realserver

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

const giteaConfig = `I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true
WORK_PATH = %[1]s
RUN_MODE = prod
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = %[2]d
ROOT_URL = http://127.0.0.1:%[2]d/
STATIC_ROOT_PATH = %[3]s
OFFLINE_MODE = true
DISABLE_SSH = true
; Even without SSH it would rewrite ~/.ssh/authorized_keys.
SSH_CREATE_AUTHORIZED_KEYS_FILE = false
SSH_CREATE_AUTHORIZED_PRINCIPALS_FILE = false
[database]
DB_TYPE = sqlite3
SQLITE_JOURNAL_MODE = WAL
SQLITE_TIMEOUT = 30000
[security]
INSTALL_LOCK = true
PASSWORD_HASH_ALGO = pbkdf2_v1
[api]
MAX_RESPONSE_ITEMS = 5
[webhook]
ALLOWED_HOST_LIST = loopback
[indexer]
ISSUE_INDEXER_TYPE = db
[cron.update_checker]
ENABLED = false
[actions]
ENABLED = false
[log]
LEVEL = Warn
`

// The site's administrator, and its password.
const (
	GiteaAdmin    = "siteadmin"
	GiteaPassword = "a-long-password"
)

// FindGitea returns the folder in which .ci/gitea leaves the program, and a link to its pages.
func FindGitea() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "bwaa-ci", "gitea-v1.26.0")
	if _, err := os.Stat(filepath.Join(dir, "gitea")); err != nil {
		return "", fmt.Errorf("%w; .ci/gitea builds it", err)
	}
	return dir, nil
}

// Gitea starts one that has only its administrator. Its pages are short, so that lists need several.
func Gitea(installed string) (*Server, error) {
	s, err := newServer()
	if err != nil {
		return nil, err
	}
	gitea := []string{filepath.Join(installed, "gitea"), "--work-path", s.dir, "--config", s.path("app.ini")}
	s.command = slices.Concat(gitea, []string{"web"})
	err = os.WriteFile(s.path("app.ini"), fmt.Appendf(nil, giteaConfig, s.dir, s.port, installed+"/source"), 0o600)
	for _, args := range []string{
		"migrate",
		"admin user create --admin --must-change-password=false --email admin@bwaa.invalid --username " + GiteaAdmin +
			" --password " + GiteaPassword,
	} {
		if err != nil {
			break
		}
		step := exec.CommandContext(context.Background(), gitea[0], append(gitea[1:], strings.Fields(args)...)...)
		step.Env = s.environ()
		if out, runErr := step.CombinedOutput(); runErr != nil {
			err = fmt.Errorf("gitea %s: %w\n%s", args, runErr, out)
		}
	}
	return s.launch(err)
}
