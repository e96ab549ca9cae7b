//! Reading a GS image, one strip to a job.

use super::Call;
use crate::driver::deci2::GsRead;
use crate::model::{Capability, Data, Error, Picture, ReadGsImage, Result};
use crate::target::gate::Access;

impl Call<'_> {
    pub async fn read_gs_image(&self, request: &ReadGsImage) -> Result<Picture> {
        let pass = self.admit(Access::Read, Capability::GsImage).await?;
        let mut read = GsRead::new(request, self.target.piece())?;
        while let Some(strip) = read.next_request()? {
            let replies = self
                .target
                .run_job(&pass, move |worker| Box::pin(async move { worker.exchange(&strip).await }))
                .await?;
            read.take(&replies)?;
        }
        let png = tokio::task::spawn_blocking(move || read.into_png()).await;
        Ok(Picture { data: Data(png.map_err(|error| Error::target_error(error.to_string()))??.into()) })
    }
}
