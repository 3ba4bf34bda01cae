//! Warns of set-ups in which SQLite may corrupt a database. They are not refused: each is safe while only one process
//! uses the store, and a program that runs on one must still be able to start.

use std::path::Path;

use sqlx::SqliteConnection;

/// As Linux names them.
#[cfg(target_os = "linux")]
const NETWORK_FILE_SYSTEMS: &str = "9p afs beegfs ceph cifs gfs2 gpfs lustre nfs nfs4 ocfs2 smb3 vboxsf \
    fuse.ceph-fuse fuse.gcsfuse fuse.glusterfs fuse.juicefs fuse.rclone fuse.s3fs fuse.sshfs";

pub(super) async fn warn(connection: &mut SqliteConnection, database: &Path) {
    let version: String = sqlx::query_scalar("SELECT sqlite_version()").fetch_one(connection).await.unwrap_or_default();
    if has_wal_reset_bug(&version) {
        tracing::warn!(
            "this program links SQLite {version}, whose WAL-reset bug can corrupt a database that two processes write \
             to; it is fixed in 3.51.3, so run `cargo update libsqlite3-sys`, and upgrade any crate that holds it back"
        );
    }
    if let Some(kind) = network_file_system(database) {
        tracing::warn!(
            "`{}` is on a network file system ({kind}), where SQLite corrupts a database that two machines open; move \
             it to a local disk, or use PostgreSQL",
            database.display()
        );
    }
}

/// The fix is in 3.51.3, and was backported to 3.44.6 and 3.50.7.
fn has_wal_reset_bug(version: &str) -> bool {
    let numbers: Vec<u32> = version.split('.').map_while(|number| number.parse().ok()).collect();
    match numbers[..] {
        [3, 44, patch, ..] => patch < 6,
        [3, 50, patch, ..] => patch < 7,
        [3, minor, patch, ..] => (minor, patch) < (51, 3),
        _ => false,
    }
}

#[cfg(target_os = "linux")]
fn network_file_system(database: &Path) -> Option<String> {
    use std::os::unix::fs::MetadataExt;
    let mounts = std::fs::read("/proc/self/mountinfo").ok()?;
    let mounts = String::from_utf8_lossy(&mounts);
    let kind = file_system_of(database.metadata().ok()?.dev(), &mounts)?;
    NETWORK_FILE_SYSTEMS.split(' ').any(|known| known == kind).then(|| kind.to_owned())
}

#[cfg(not(target_os = "linux"))]
fn network_file_system(_: &Path) -> Option<String> {
    None
}

/// In a line of `mountinfo`, the third field is the device, and the type follows a lone hyphen.
#[cfg(target_os = "linux")]
fn file_system_of(device: u64, mounts: &str) -> Option<&str> {
    let major = (device >> 8 & 0xfff) | (device >> 32 & 0xffff_f000);
    let minor = (device & 0xff) | (device >> 12 & 0xffff_ff00);
    let device = format!("{major}:{minor}");
    let mount = mounts.lines().find(|line| line.split(' ').nth(2) == Some(&device))?;
    mount.split_once(" - ")?.1.split(' ').next()
}

#[cfg(test)]
mod tests {
    use sqlx::Connection;

    use super::*;

    #[tokio::test]
    async fn releases_before_the_fix_and_its_backports_have_the_wal_reset_bug() {
        for version in ["3.44.5", "3.45.9", "3.46.0", "3.50.4", "3.51.2"] {
            assert!(has_wal_reset_bug(version), "{version}");
        }
        let mut connection = SqliteConnection::connect("sqlite::memory:").await.unwrap();
        let ours: String = sqlx::query_scalar("SELECT sqlite_version()").fetch_one(&mut connection).await.unwrap();
        for version in ["3.44.6", "3.50.7", "3.51.3", "3.53.0", "4.0.0", &ours] {
            assert!(!has_wal_reset_bug(version), "{version}");
        }
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_device_is_found_among_the_mounts() {
        let mounts = "22 1 259:2 / / rw shared:1 - ext4 /dev/nvme0n1p2 rw\n\
                      90 22 0:300 / /mnt/a\\040b rw - nfs4 files:/export rw,vers=4.2";
        assert_eq!(
            [0x1_0302, 0x10_002c, 44].map(|device| file_system_of(device, mounts)),
            [Some("ext4"), Some("nfs4"), None]
        );
    }
}
