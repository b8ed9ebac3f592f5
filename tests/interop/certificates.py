"""Certificates as an operator makes them, with OpenSSL."""

import subprocess
from pathlib import Path

PASSPHRASE = "open sesame"


def issue(folder: Path) -> list[str]:
    """Writes ca.pem, cert.pem, key.pem and locked.pem, and gives the flags that a server needs."""
    new = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:false"]
    for command in (
        [*new, "-subj", "/CN=CA", "-keyout", "ca.key", "-out", "ca.pem"],
        [*new, "-subj", "/CN=node", *leaf, "-keyout", "key.pem", "-out", "cert.pem"],
        [
            "pkcs8",
            "-topk8",
            "-in",
            "key.pem",
            "-out",
            "locked.pem",
            "-passout",
            f"pass:{PASSPHRASE}",
        ],
    ):
        subprocess.run(["openssl", *command], cwd=folder, check=True, capture_output=True)
    files = {"ca-cert": "ca", "cert": "cert", "key": "key"}
    return [
        word
        for kind, name in files.items()
        for word in (f"--tls-{kind}-file", f"{folder}/{name}.pem")
    ]


def client_flags(folder: Path) -> list[str]:
    """For redis-cli, redis-benchmark and `troupe top`."""
    files = {"--cacert": "ca", "--cert": "cert", "--key": "key"}
    return [
        "--tls",
        *(word for flag, name in files.items() for word in (flag, f"{folder}/{name}.pem")),
    ]
